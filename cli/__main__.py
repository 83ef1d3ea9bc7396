from dicomseek.cli.main import main

main(prog_name="dicomseek")
