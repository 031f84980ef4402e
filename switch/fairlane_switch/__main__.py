from fairlane_switch.cli import main

main()
