"""The methods that simulate each replica from rest to its first break."""
