from gmmcovearn_cli.cli.main import main

main()
