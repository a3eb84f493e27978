"""Food webs that assemble by invasion, which the model "assembled-web" also starts from."""

from evodiv.continuous.models.assembly import FoodWeb as FoodWeb
from evodiv.continuous.models.assembly import assemble_food_web as assemble_food_web
