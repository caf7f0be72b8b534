"""One file for each format. Each gives and takes the data model, in RAS, mm and mm²/s."""
