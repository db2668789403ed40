"""How files say that a value is missing. Each mark is in lower case."""

from string import ascii_lowercase

# SAS and Stata have 27 special missing values.
_SPECIAL = [f".{letter}" for letter in f"{ascii_lowercase}_"]
_SHEET_ERRORS = ["#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"]

# "NA" may be North America, and "None" an arm.
IN_TEXT = frozenset(["", ".", "n/a", "<na>", *_SHEET_ERRORS])
IN_NUMBERS = IN_TEXT | {"na", "nan", "null", *_SPECIAL}
