import sys

from parladdr.cli.main import main

sys.exit(main())
