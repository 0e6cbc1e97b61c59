from canceis_db.command.cli import main

raise SystemExit(main())
