from procova.cli import app

app(prog_name="procova")
