"""The rate coupling in pure simulation, where it needs no clock."""

import statistics

import numpy as np
import pytest

from benchmarks.cases import CASES
from benchmarks.paired import coupled
from benchmarks.simulated import simulated_alone
from symbiod import Coupling, Traffic
from symbiod.pipes.downscale import downscale
from symbiod.pipes.equations import tracking_rate
from symbiod.pipes.gauge import Gauge
from symbiod.pipes.steering import Extended, Printed
from symbiod.pipes.tables import rows_of
from symbiod.pipes.wiring import Readings
from symbiod.scenario.resolve import resolve
from symbiod.sim.simulator import Simulator
from symbiod.sim.twins import Twins
from tests.support import dumbbell


def condition_after_five_seconds(*traffic):
    model = resolve(dumbbell(traffic=traffic))
    simulator = Simulator(model)
    gauge = Gauge(downscale(model), simulator)
    Twins(simulator).send_tcp(1, (model.hosts[0].node, model.hosts[1].node), "cubic", 10**9)
    simulator.advance(5 * 10**9)
    gauge.measure()
    return rows_of(gauge.conditions(0), [0])


def reading(*values):
    return Readings(*np.array(values, float)[:, None])


def test_a_pipe_that_the_twins_have_to_themselves_is_its_link():
    condition = condition_after_five_seconds()
    assert condition.wait_s > 0.05
    settings = Extended(0.1).settings(condition, reading(30_000, 10**6, 700, 3, 0, 0), 0.1)
    assert np.array_equal(settings, condition.unloaded)


def test_the_printed_form_is_equation_6_and_nothing_else():
    condition = condition_after_five_seconds(Traffic(from_="x", to="y", flows=3))
    setting = Printed(1.0).settings(condition, reading(62_500, 0, 0, 0, 0, 0), 1.0)
    packets_per_s = tracking_rate(condition.arrivals_per_s, condition.wait_s, 0.05, 1.0)
    assert setting.rate_bps * (1 - condition.loss) == pytest.approx(8 * 1514 * packets_per_s)
    assert (setting.delay_ns, setting.mirrored_loss) == (17 * 10**6, condition.loss)


@pytest.mark.parametrize("case", CASES[1:8], ids=lambda case: case.name)
def test_the_coupled_result_is_near_the_full_simulation(case):
    for quantity in filter(None, (case.quantity, "rtt_s")):
        truth = statistics.fmean(simulated_alone(case, seed)[quantity] for seed in range(10))
        found = statistics.fmean(coupled(case, seed, Coupling())[quantity] for seed in range(5))
        assert found == pytest.approx(truth, rel=0.2 if quantity == "goodput_bps" else 0.08)
