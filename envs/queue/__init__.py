"""The queue model: parts arrive one at a time, and nothing is mated unless the agent says so."""
