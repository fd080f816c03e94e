"""What a line could earn: studies of one number, cards for its rules, and the printable sheet."""
