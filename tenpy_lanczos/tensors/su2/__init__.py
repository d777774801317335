"""SU(2) multiplets, in a form that the abelian algorithms can use unchanged."""
