from fracframe.cli import main

main()
