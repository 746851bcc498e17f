from .cifar10 import CIFAR10DataModule as CIFAR10DataModule
from .cub import CUBDataModule as CUBDataModule
from .folders import FolderDataModule as FolderDataModule
from .images import read_image as read_image
from .module import ImageDataModule as ImageDataModule
from .photographs import PhotographsDataModule as PhotographsDataModule
from .segmented import MaskDataModule as MaskDataModule
from .segmented import PetDataModule as PetDataModule
