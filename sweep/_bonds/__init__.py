"""What a bond is: its potential by formula or by table, and the bonds of a chain as arrays."""
