"""`pqnet doctor`: what is wrong with a centre or an agent, and how to mend it."""
