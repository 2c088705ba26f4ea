from emtool.cli.main import main

main()
