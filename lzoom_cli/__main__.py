from lzoom_cli.cli.main import main

main()
