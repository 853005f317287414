"""LSL streams, the recorder, clock alignment, import, signal quality and the simulated rig.

Public, and kept in every release (all else is internal):

    acquisition.importing.import_path
    acquisition.importing.ImportOptions
"""
