from feemg.cli import main

main()
