from lddisc.cli import main

main()
