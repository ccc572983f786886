.. The end of reference.md on the site. Members are listed, since not all of them are public.

.. currentmodule:: torch_eral

.. autoclass:: Problem
   :members: from_variables, from_numpy, from_file, from_pymoo, variables, constraint_names
.. autoclass:: Real
.. autoclass:: Integer
.. autoclass:: Choice
.. autoclass:: Shares
.. autoclass:: Permutation
.. autoclass:: Subset
.. autofunction:: get_problem

.. autofunction:: solve
.. autoclass:: Optimizer
   :members: ask, tell, result, set_preferences, save, load, done, generation, backend, context

.. autoclass:: Result()
   :members: save, load, to_frame, to_csv, to_html, plot, plot_progress
.. autoclass:: Answer()
   :members: verdict, concessions, binding, representatives, to_frame, to_csv
.. autoclass:: Scenario()
   :members:
   :undoc-members:

.. autofunction:: asf
.. autofunction:: smooth_asf

.. module:: torch_eral.algorithms

.. autoclass:: FocusedERAL
.. autoclass:: ERAL
.. autoclass:: AdaptERAL
.. autoclass:: AdaWERAL
.. autoclass:: WASFGA
.. autoclass:: GWASFGA
.. autoclass:: MWASFGA
.. autoclass:: CNSGA3
.. autoclass:: CMOEADDE
.. autoclass:: Snapshot()
   :members: offsets

.. currentmodule:: torch_eral.surrogates

.. autofunction:: suggest
.. autoclass:: Suggestions()
   :members: variables, fit, plot, to_frame, to_csv
.. autofunction:: solve_expensive
.. autoclass:: ExpensiveOptimizer
   :members: ask, tell, result, save, load, done, data, evaluations
.. autofunction:: from_ensemble
.. autofunction:: from_botorch

.. currentmodule:: torch_eral.study

.. autoclass:: Study
.. autoclass:: Instance
.. autofunction:: read_study
.. autofunction:: run_study
.. autoclass:: Outcome()
.. autofunction:: write_report
.. autofunction:: draw_pairs
.. autofunction:: true_scenario
.. autofunction:: hypervolume
.. autofunction:: normalize_hypervolume
.. autofunction:: igd_plus
.. autofunction:: share_in_region
.. autofunction:: pooled_front
