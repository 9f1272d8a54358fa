"""The picture-domain methods applied to whole videos and captures."""
