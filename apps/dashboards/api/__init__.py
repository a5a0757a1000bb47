from ninja import Router

from apps.dashboards.api import cases, comparison, summaries

router = Router()
router.add_router("", summaries.router)
router.add_router("", cases.router)
router.add_router("", comparison.router)
