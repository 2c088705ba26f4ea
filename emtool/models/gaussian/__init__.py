"""The Gaussian term: four E-steps that give the same answer, and one M-step that they share.

term.py chooses among the E-steps in expanded.py, centred.py, wide.py and screened.py. m_step.py has
the M-step, and gives the layout of the statistic.
"""
