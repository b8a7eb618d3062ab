import sys

from embcal_cli.main import main

sys.exit(main())
