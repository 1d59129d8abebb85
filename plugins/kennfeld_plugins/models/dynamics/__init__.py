"""What lies between a command and a sample, and how it is identified from the sweeps.

command -> backlash and lag of the actuator -> steady state -> slow heat -> dead time, lags and hold -> noise
"""
