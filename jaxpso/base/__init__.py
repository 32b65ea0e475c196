"""What everything else is made of: frozen pytrees, arrays, random numbers and checks of arguments."""
