"""python -m epiwary"""

import sys

from epiwary.cli.main import main

sys.exit(main())
