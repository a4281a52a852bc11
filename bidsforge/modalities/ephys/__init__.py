"""EEG, iEEG and MEG."""
