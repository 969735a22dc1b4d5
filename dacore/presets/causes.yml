none: none
