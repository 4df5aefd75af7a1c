"""Does a conclusion survive a departure from MAR?"""
