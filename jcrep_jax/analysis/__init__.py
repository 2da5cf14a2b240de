"""From a network to an answer: `planning`, `running`, `judging` and `telling`, in that order.

The model with closeness, or on a panel that with bonds, runs beside the choice of K. Circles and
the check of the fit follow the model of communities, and two repeats of it test how firm they are.
The report's account of the choices is written from the plan.
"""
