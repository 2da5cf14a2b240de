"""The third step: tables and a Layout become a Draft, and that a Network. Nothing here guesses."""
