from fxmodem.cli import main

main()
