"""Gives each picture what its first slice header says, in the light of what was lost before it."""

from parsers.references import ALL_BUFFERS, UNDECLARED
from parsers.syntax import VideoSyntax
from probe.analysis.video.picture import Picture


class Headers:
    def __init__(self, syntax: VideoSyntax) -> None:
        self.syntax = syntax
        self.parameters_may_be_lost = False
        self.follows_loss = False  # since the last header that named references
        self.follows_noise = False  # and no reference picture has come since

    def note_loss(self) -> None:
        self.parameters_may_be_lost = True
        self.follows_loss = True
        self.syntax.note_loss()

    def note_noise(self) -> None:
        self.follows_noise = True

    def take_role(self, picture: Picture) -> None:
        """What even a fragment's header tells."""
        picture.has_role = self.syntax.knows_roles
        picture.is_reference = self.syntax.is_reference
        picture.is_idr = self.syntax.is_idr

    def take(self, picture: Picture, earlier_are_intact: bool) -> None:
        syntax = self.syntax
        self.take_role(picture)
        picture.take_header(syntax)
        self._follow_references(picture, earlier_are_intact)
        if not syntax.lacks_parameters:
            self.parameters_may_be_lost = False
        # With none ever seen, they travel out of band or came before the capture began.
        picture.lost_parameters = self.parameters_may_be_lost and syntax.has_parameters

    def _follow_references(self, picture: Picture, earlier_are_intact: bool) -> None:
        picture.follows_loss = self.follows_loss
        if self.syntax.follow_references(self.follows_loss or not earlier_are_intact, self.follows_loss):
            self.follows_loss = False
            picture.take_references(self.syntax.references)
        if self.follows_noise:
            picture.reads = UNDECLARED
            picture.lost_writes = ALL_BUFFERS
            self.follows_noise = not picture.is_reference
