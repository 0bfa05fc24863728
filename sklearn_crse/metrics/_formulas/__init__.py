"""A score without each cluster in turn, from one pass over the rows or one sort.

A formula takes ``Rows`` and the options of scikit-learn's function that it understands. It gives
None for input that it does not cover, and the function itself then scores it or says what is wrong.
"""
