"""aLENS's decks and frames."""
