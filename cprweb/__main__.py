from cprweb.cli import main

main()
