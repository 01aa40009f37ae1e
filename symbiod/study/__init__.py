"""What-if studies: one scenario, in many variants and with many seeds.

`variants` makes the jobs, `driver` has `workers` run them, `jobs` stores each result as it comes,
and `analysis` holds each variant against the baseline.
"""
