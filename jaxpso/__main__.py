import sys

from jaxpso.cli import main

sys.exit(main())
