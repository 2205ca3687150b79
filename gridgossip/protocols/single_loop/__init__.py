"""What single-loop dispatch protocols share: settings, public figures, live links and the event trigger."""
