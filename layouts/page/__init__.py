"""What surrounds the tabs: the bar on top, the sidebar, the dialogs and the messages."""
