"""Where the elements of an encoded data set begin and end, also in a damaged one. No value is decoded here."""
