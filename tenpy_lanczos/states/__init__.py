"""What the operator A acts on: the paper's |0>.

Start with `reference`, which says what the rest of the package may ask of such a state. The folder `ground`
holds ground states and Boltzmann sums over the states above them, and `thermal` holds purifications.
`thermal_choice` chooses between the two, and `charges` refuses a file that can mean two sets of charges. No
code outside this folder may assume that the reference state is the lowest state of H.
"""
