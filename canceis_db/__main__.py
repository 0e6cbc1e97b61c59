from canceis_db.cli import main

raise SystemExit(main())
