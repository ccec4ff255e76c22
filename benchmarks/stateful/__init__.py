"""A search for sequences of events that break one of the controller's seven properties.

``roads``, ``sensors`` and ``vehicle`` are the plant, which shares no code with the package.
``world`` closes the loop through ``link``, and ``platoon`` and ``junction`` add their own events.
``owed`` says when a property is owed and ``checks`` whether it holds. ``episode`` plays a sequence
of events, and ``machine`` has Hypothesis draw the sequences.
"""
