from closebell.cli import main

main()
