"""What every model gives to the code that is written once for all of them.

    problem     a `BaseProblem`: the numbers that a user gives, validated and frozen
    .mechanics  its `Mechanics`: states and actions, which a structured learner may know
    .model      its `Model`: the Markov decision process, with the money and the chances

`model.lanes` makes `Lanes`, which simulate many copies of it in one compiled call.
"""
