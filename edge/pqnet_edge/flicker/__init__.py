"""The flickermeter, and the methods that say where flicker comes from."""
