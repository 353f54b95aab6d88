from caa._cli import main

raise SystemExit(main())
