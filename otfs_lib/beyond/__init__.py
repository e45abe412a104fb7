"""Not in the paper: the turbo and Doppler receivers. No layer before this one imports it."""
