from pbux.cli import main

main()
