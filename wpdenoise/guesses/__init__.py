"""What a picture is taken for, where nobody says. `table` lists every guess."""
