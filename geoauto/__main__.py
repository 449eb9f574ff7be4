from geoauto._cli.main import main

main()
