import sys

from symbiod.cli.main import main

sys.exit(main())
