"""The queue model: halves arrive one at a time, and nothing is mated unless the agent says so."""
